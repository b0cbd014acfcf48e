from .client import Client as Client
from .errors import JobFailed as JobFailed
from .errors import ServerError as ServerError
from .errors import Unreachable as Unreachable
from .responses import Accepted as Accepted
from .responses import Item as Item
from .responses import Job as Job

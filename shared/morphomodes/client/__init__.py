"""The Python client of a morphomodes server.

with Client("https://modes.example.org", key) as client:
    run = client.run([client.upload("embryo.csv", frame_interval=2)])
    model = client.load_model(run)
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

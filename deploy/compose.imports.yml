# The services that read imported files see the folder IMPORT_FOLDER, at the same path, and cannot change it.
x-reader: &reader
  volumes:
    - type: bind
      source: ${IMPORT_FOLDER:?name the folder that holds the roots}
      target: ${IMPORT_FOLDER}
      read_only: true
      bind: {propagation: rslave}

services:
  ingest: *reader
  ingest-worker: *reader
  portal: *reader # for archives with their originals

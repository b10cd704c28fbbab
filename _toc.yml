format: jb-book
root: notebooks/overview
parts:
  - caption: The cases
    chapters:
      - file: book/scorecard
  - caption: Reference
    chapters:
      - file: book/api
      - file: book/sweeps
      - file: book/building
      - file: book/bibliography

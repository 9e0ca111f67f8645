packages:
  - .
  - packages/*
  - bench
  - test
  - test/*

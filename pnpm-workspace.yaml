packages:
  - .
  - packages/*
  - bench
  - scripts/release
  - site
  - test
  - test/*

require('./realms.test.cjs');

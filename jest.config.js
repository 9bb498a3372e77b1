const { availableParallelism } = require('node:os');

module.exports = {
  roots: ['<rootDir>/test'],
  testMatch: ['**/*.test.ts'],
  // import() stays as written, so that a test can load an ESM-only package.
  transform: {
    '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023' }, module: { ignoreDynamic: true } }],
  },
  setupFiles: ['<rootDir>/test/support/environment.ts'],
  testTimeout: 120_000,
  // Most of a test's time is spent waiting for its servers.
  maxWorkers: Math.max(2, Math.floor(availableParallelism() / 2)),
};

import { defineConfig } from 'vitest/config';
import SkipReporter from './test/support/skip-reporter.js';

export default defineConfig({
  test: {
    include: ['test/**/*.test.js'],
    setupFiles: ['test/support/setup.js'],
    reporters: ['default', new SkipReporter()],
    // Time-outs only end a test that hangs. Tests wait on conditions.
    testTimeout: 180_000,
    hookTimeout: 120_000,
  },
});

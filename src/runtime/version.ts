import { createRequire } from 'node:module';
import { dirname } from 'node:path';

const require = createRequire(import.meta.url);

// By the package's own name, which works from the source and from the build alike.
export const PACKAGE_DIR = dirname(require.resolve('meshnode/package.json'));
export const VERSION: string = require('meshnode/package.json').version;

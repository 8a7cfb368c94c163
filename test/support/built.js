// With `node --import`, lets a script outside the test runner import from src/ and get the build.
import { register } from 'node:module';

const hook = (source) => `
  export const resolve = (specifier, context, next) => {
    const url = specifier.startsWith('.') && context.parentURL ? new URL(specifier, context.parentURL).href : '';
    return next(url.startsWith(${JSON.stringify(source)}) ? url.replace(/src\\/(?!.*\\/src\\/)/, 'dist/src/') : specifier, context);
  };`;

register(`data:text/javascript,${encodeURIComponent(hook(new URL('../../src/', import.meta.url).href))}`);

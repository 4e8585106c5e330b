// Writes the API reference from the doc comments in src/.
// Usage: main.js [FOLDER]
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installIfStale } from '../install.js';

installIfStale(fileURLToPath(new URL('.', import.meta.url)), '--ignore-scripts');

// Not a static import, since TypeDoc may only just have been installed.
const { generate } = await import('./generate.js');

const folder = process.argv[2] ?? fileURLToPath(new URL('../../docs/api', import.meta.url));
if (!(await generate(resolve(folder)))) process.exitCode = 1;

/** Responses of a real broker, as `capture.ts` recorded them. Every input of the fuzzer starts from one. */
import { readFileSync, writeFileSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import * as apis from '../../src/protocol/apis/index.js';
import type { Api } from '../../src/protocol/schema/index.js';

const PATH = 'test/fuzz/corpus.json.gz';
const APIS = { ...apis };

export interface Captured {
  readonly api: Api;
  readonly version: number;
  /** Without its size. */
  readonly frame: Buffer;
}

export function readCorpus(): Captured[] {
  const rows = JSON.parse(gunzipSync(readFileSync(PATH)).toString()) as [keyof typeof apis, number, string][];
  return rows.map(([name, version, frame]) => ({
    api: APIS[name],
    version,
    frame: Buffer.from(frame, 'hex'),
  }));
}

export function writeCorpus(corpus: readonly Captured[]): void {
  const rows = corpus.map(({ api, version, frame }) => [api.name, version, frame.toString('hex')]);
  writeFileSync(PATH, gzipSync(JSON.stringify(rows), { level: 9 }));
}

/** Plants one change at a time in a small API, and sees what the comparison makes of it. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { compareDeclarations } from './type-comparison.js';

const API = `
interface Retry { attempts?: number; mode: 'fixed' | 'growing' }
export interface Options<Value = string> {
  topics: string | string[];
  retry?: Retry;
  headers?: Record<string, string | null>;
  filter?: (value: Value, context: Context) => boolean | Promise<boolean>;
}
interface Context { readonly attempt: number; scope: string }
export interface Result { readonly offset: bigint; readonly state: 'done' | 'failed' }
export type Event = { type: 'started'; at: number } | { type: 'stopped'; reason: string };
type Output<Source> = Source extends { output: infer Value } ? Value : string;
declare const internal: unique symbol;
export declare const shared: unique symbol;
export declare class Client<Value = string> {
  private secret;
  constructor(options: Options<Value>, name?: string);
  static version: string;
  [internal](a: string): void;
  [shared](b: string): void;
  send(value: Value, timeoutMs?: number | bigint): Promise<Result[]>;
  send(values: Iterable<Value>): Promise<number>;
  map<Next>(change: (value: Value) => Next): Client<Next>;
  on(listener: (event: Event) => void): void;
  [Symbol.asyncDispose](): Promise<void>;
}
export declare function inspect(client: Client): void;
export declare function parse<Source extends object>(source: Source): Output<Source>;
export {};
`;

const BREAKS = [
  ['export declare function parse', 'declare function parse', 'parse is no longer exported'],
  ['export interface Result', 'interface Result', 'Result is no longer exported'],
  ['static version: string;', '', 'Client.version is removed'],
  ['  on(listener', '  private on(listener', 'Client.on is removed'],
  ['[Symbol.asyncDispose](): Promise<void>;', '', 'Client.@asyncDispose is removed'],
  ['(b: string)', '(b: number)', 'Client.@shared(b) no longer has string'],
  ['  constructor', '  private constructor', 'Client can no longer be called'],
  ['attempts?: number;', '', 'Retry.attempts is removed'],
  ['attempts?: number;', 'attempts: number;', 'Retry.attempts is now required'],
  ['attempts?: number;', 'attempts?: 1 | 2;', 'Retry.attempts no longer has number'],
  ['retry?: Retry;', 'retry?: Retry; id: string;', 'Options.id is new and required'],
  ['retry?: Retry;', 'retry?: { mode: Retry["mode"] };', 'Options.retry.attempts is removed'],
  [" | 'growing'", '', 'Retry.mode no longer has "growing"'],
  ['string | string[]', 'string[]', 'Options.topics no longer has string'],
  ['string | null>', 'string>', 'Options.headers[] no longer has null'],
  [' | Promise<boolean>', '', 'Options.filter() no longer has Promise<boolean>'],
  [', context: Context', '', 'Options.filter(context) is removed'],
  ['attempt: number', 'attempt?: number', 'Context.attempt is now optional'],
  ['scope: string', 'readonly scope: string', 'Context.scope is now read-only'],
  ['number | bigint', 'number', 'Client.send(timeoutMs) no longer has bigint'],
  [', name?: string', ', name: string', 'Client() needs more arguments'],
  [', name?: string', '', 'Client(name) is removed'],
  [
    'send(values: Iterable<Value>): Promise<number>;',
    '',
    'Client.send(values) no longer has Iterable<Value>',
  ],
  ['Promise<Result[]>', 'Promise<readonly Result[]>', 'Client.send()<> no longer has Result[]'],
  ['Promise<number>', 'Promise<unknown>', 'Client.send()<> may now be unknown'],
  ['offset: bigint', 'offset: bigint | undefined', 'Result.offset may now be undefined'],
  ["'done' | 'failed'", "'done'", 'Result.state no longer has "failed"'],
  ['; reason: string', '', 'Event.reason is removed'],
  ['Client<Next>', 'Client<Value | Next[]>', 'Client.map()<> may now be Next[]'],
  ['Options<Value = string>', 'Options<Value>', 'Options<Value> has lost its default'],
  ['map<Next>', 'map<Next extends object>', 'Client.map<Next> no longer has unknown'],
  ['map<Next>', 'map<Next, Other>', 'Client.map<Other> is new and has no default'],
  [
    'Retry { attempts?: number;',
    'Retry<Count = 1> { attempts?: Count;',
    'Retry.attempts no longer has number',
  ],
  ['Value : string', 'Value : number', 'parse() no longer has string'],
];

const ADDITIONS = [
  ['export {};', 'export declare const more: number;'],
  ['(a: string)', '(a: number)'],
  ['private secret;', 'private other; flush(): void;'],
  ['attempts?: number;', 'attempts?: number | string; jitter?: number;'],
  ["mode: 'fixed'", "mode?: 'random' | 'fixed'"],
  ['string | string[]', 'string | readonly string[] | RegExp'],
  [', name?: string', ', name?: string, more?: number'],
  ['context: Context', 'context: Context, index: number'],
  ['attempt: number;', 'attempt: number; signal: AbortSignal;'],
  ["'done' | 'failed'", "'done' | 'failed' | 'skipped'"],
  ['reason: string }', "reason: string } | { type: 'paused' }"],
  ['=> void): void', '=> unknown): () => void'],
  ['Client<Value = string>', 'Client<Value = string, Key = string>'],
  ['Retry { attempts?: number;', 'Retry<Count = number> { attempts?: Count;'],
  ['Result { readonly', 'Result { readonly at: number; readonly'],
  [/Retry/g, 'RetryOptions'],
  [/Next/g, 'Mapped'],
];

const findings = new Map();

beforeAll(() => {
  const folder = mkdtempSync(join(tmpdir(), 'klamm-test-'));
  const changes = [...BREAKS, ...ADDITIONS];

  const write = (name, text) => {
    writeFileSync(join(folder, `${name}.d.ts`), text);
    return join(folder, `${name}.d.ts`);
  };

  const old = write('old', API);
  const pairs = changes.map(([from, to], index) => [old, write(index, API.replace(from, to))]);

  for (const [index, found] of compareDeclarations(pairs).entries())
    findings.set(String(changes[index].slice(0, 2)), found);

  return () => rmSync(folder, { recursive: true });
}, 60_000);

describe('the comparison of types', () => {
  it.each(BREAKS)('finds that %j became %j', (from, to, finding) => {
    expect(findings.get(String([from, to]))).toContain(finding);
  });

  it.each(ADDITIONS)('lets %s become %j', (from, to) => {
    expect(API).toMatch(from);
    expect(findings.get(String([from, to]))).toEqual([]);
  });
});

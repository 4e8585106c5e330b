/** Runs handlers and hooks, and knows which listeners wait for each other through them. */
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { ignore } from '../../support/async.js';

/** Stands for a listener, whose stop waits for its handlers and hooks. */
export class CodeOwner {
  /** The listeners whose start or stop its code is waiting for, once for each wait. */
  readonly waitsFor: CodeOwner[] = [];

  dependsOn(other: CodeOwner): boolean {
    return this === other || this.waitsFor.some((next) => next.dependsOn(other));
  }
}

/** It holds nothing else, since every timer and socket that the code opens keeps it alive. */
export interface AwaitedCode {
  isRunning: boolean;
  readonly owner: CodeOwner;
}

const MANUAL = { requireManualDestroy: true };

const awaitedCode = new AsyncLocalStorage<AwaitedCode | undefined>();
const neutralScope = new AsyncResource('KlammListener', MANUAL);

/** Runs `code` outside the async context of whoever set it off, which may be another record's or an HTTP request's. */
export function runInNeutralContext<Result>(code: () => Result): Result {
  return neutralScope.runInAsyncScope(code);
}

/** As `awaitedCode.run`, which takes three times as long: from Node 24 on, it copies all contexts to come back too. */
export function runAs<Argument, Result>(
  state: AwaitedCode,
  code: (argument: Argument) => Result,
  argument: Argument,
): Result {
  const scope = new AsyncResource('KlammCall', MANUAL);
  return scope.runInAsyncScope(enter, undefined, state, code, argument) as Result;
}

function enter<Argument>(
  state: AwaitedCode,
  code: (argument: Argument) => unknown,
  argument: Argument,
): unknown {
  awaitedCode.enterWith(state);
  return code(argument);
}

export async function runHook(owner: CodeOwner, hook: () => unknown): Promise<void> {
  const state = { isRunning: true, owner };

  try {
    await runInNeutralContext(() => runAs(state, hook, undefined));
  } finally {
    state.isRunning = false;
  }
}

/** For code that no listener waits for, whoever sets it off. */
export function runDetached<T>(code: () => T): T {
  return awaitedCode.run(undefined, code);
}

/** Starts `work`, which waits for the code of `owners`. It is awaited unless that code in turn waits for the caller. */
export async function withoutDeadlock(
  owners: readonly CodeOwner[],
  work: () => Promise<unknown> | undefined,
): Promise<void> {
  const code = awaitedCode.getStore();
  const caller = code?.isRunning ? code.owner : new CodeOwner();
  const done = runDetached(work);

  if (owners.some((owner) => owner.dependsOn(caller))) return void done?.catch(ignore);

  const { waitsFor } = caller;
  waitsFor.push(...owners);

  try {
    await done;
  } finally {
    for (const owner of owners) waitsFor.splice(waitsFor.indexOf(owner), 1);
  }
}

/** Runs handlers and hooks, and knows which listeners wait for each other through them. */
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { ignore } from '../../support/async.js';

/** Stands for a listener, whose stop waits for its handlers and hooks. */
export class CallbackOwner {
  /** The listeners whose start or stop its code is waiting for, once for each wait. */
  readonly waitsFor: CallbackOwner[] = [];

  dependsOn(other: CallbackOwner): boolean {
    return this === other || this.waitsFor.some((next) => next.dependsOn(other));
  }
}

/** It holds nothing else, since every timer and socket that the code opens keeps it alive. */
export interface CallbackScope {
  isRunning: boolean;
  readonly owner: CallbackOwner;
}

const NO_DESTROY_HOOK = { requireManualDestroy: true };

const currentScope = new AsyncLocalStorage<CallbackScope | undefined>();
const rootContext = new AsyncResource('KlammListener', NO_DESTROY_HOOK);

/** Runs `code` outside the async context of whoever set it off, which may be another record's or an HTTP request's. */
export function runInRootContext<Result>(code: () => Result): Result {
  return rootContext.runInAsyncScope(code);
}

/** As `awaitedCode.run`, which takes three times as long: from Node 24 on, it copies all contexts to come back too. */
export function runInScope<Argument, Result>(
  state: CallbackScope,
  code: (argument: Argument) => Result,
  argument: Argument,
): Result {
  const scope = new AsyncResource('KlammCall', NO_DESTROY_HOOK);
  return scope.runInAsyncScope(enterScope, undefined, state, code, argument) as Result;
}

function enterScope<Argument>(
  state: CallbackScope,
  code: (argument: Argument) => unknown,
  argument: Argument,
): unknown {
  currentScope.enterWith(state);
  return code(argument);
}

export async function runHook(owner: CallbackOwner, hook: () => unknown): Promise<void> {
  const state = { isRunning: true, owner };

  try {
    await runInRootContext(() => runInScope(state, hook, undefined));
  } finally {
    state.isRunning = false;
  }
}

/** For code that no listener waits for, whoever sets it off. */
export function runDetached<T>(code: () => T): T {
  return currentScope.run(undefined, code);
}

/** Starts `work`, which waits for the code of `owners`. It is awaited unless that code in turn waits for the caller. */
export async function withoutDeadlock(
  owners: readonly CallbackOwner[],
  work: () => Promise<unknown> | undefined,
): Promise<void> {
  const code = currentScope.getStore();
  const caller = code?.isRunning ? code.owner : new CallbackOwner();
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

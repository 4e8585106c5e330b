/**
 * Tracks which listener's handler or hook is running in the current async context. `start()` and `stop()` use this to
 * avoid a deadlock: a handler that awaits its own listener's `stop()` would otherwise wait for itself.
 */
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { ignore } from '../../support/async.js';

/**
 * Stands for one listener in deadlock detection. Stopping a listener waits for its callbacks, which may be waiting to
 * start or stop other listeners.
 */
export class CallbackOwner {
  /** The listeners whose start or stop this listener's callbacks are awaiting, with one element for each wait. */
  readonly waitsFor: CallbackOwner[] = [];

  dependsOn(other: CallbackOwner): boolean {
    return this === other || this.waitsFor.some((next) => next.dependsOn(other));
  }
}

/**
 * One execution of a handler or hook, stored in its async context. Keep it small: every timer and socket that the
 * callback opens keeps it from being garbage collected.
 */
export interface CallbackScope {
  isRunning: boolean;
  readonly owner: CallbackOwner;
}

const NO_DESTROY_HOOK = { requireManualDestroy: true };

const currentScope = new AsyncLocalStorage<CallbackScope | undefined>();
const rootContext = new AsyncResource('KlammListener', NO_DESTROY_HOOK);

/** Runs `code` outside the caller's async context, which may belong to another record or to an HTTP request. */
export function runInRootContext<Result>(code: () => Result): Result {
  return rootContext.runInAsyncScope(code);
}

/**
 * Equivalent to `currentScope.run()`, but three times as fast. From Node 24 on, `run()` also copies all contexts in
 * order to restore the previous one.
 */
export function runInScope<Argument, Result>(
  scope: CallbackScope,
  code: (argument: Argument) => Result,
  argument: Argument,
): Result {
  const resource = new AsyncResource('KlammCall', NO_DESTROY_HOOK);
  return resource.runInAsyncScope(enterScope, undefined, scope, code, argument) as Result;
}

function enterScope<Argument>(
  scope: CallbackScope,
  code: (argument: Argument) => unknown,
  argument: Argument,
): unknown {
  currentScope.enterWith(scope);
  return code(argument);
}

/** Runs a rebalance hook as a callback of `owner`. */
export async function runHook(owner: CallbackOwner, hook: () => unknown): Promise<void> {
  const scope = { isRunning: true, owner };

  try {
    await runInRootContext(() => runInScope(scope, hook, undefined));
  } finally {
    scope.isRunning = false;
  }
}

/** Runs `code` as belonging to no listener, even if a handler calls it. Use it for code that no stop waits for. */
export function runDetached<T>(code: () => T): T {
  return currentScope.run(undefined, code);
}

/**
 * Starts `work`, which waits for the callbacks of `owners`, and awaits it. If one of those callbacks is the caller, or
 * is itself waiting for the caller, awaiting would deadlock. In that case `work` continues in the background.
 */
export async function withoutDeadlock(
  owners: readonly CallbackOwner[],
  work: () => Promise<unknown> | undefined,
): Promise<void> {
  const scope = currentScope.getStore();
  const caller = scope?.isRunning ? scope.owner : new CallbackOwner();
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

import { labelOf } from '../../client/common/topic-partition.js';
import { ConfigError, KafkaError, messageOf } from '../../support/errors.js';
import type { ListenerContainer } from '../../listener/container/container.js';
import { anInteger, checkOptions, describeValue, typeOf } from '../../support/options.js';
import { formatList, plural, WAIT_RULES, type WaitOptions, pollUntilMet } from './polling.js';

/**
 * Waits until a listener is running with exactly `count` partitions, including those of its retry topics, and has a
 * start position in each. Rejects immediately if the listener fails.
 *
 * @example
 * ```ts
 * const listener = app.listen({ id: 'billing', topics: 'orders' }, (value) => console.log(value));
 *
 * await app.start();
 * await waitForAssignment(listener, 3);
 * ```
 */
export async function waitForAssignment(
  listener: ListenerContainer,
  count: number,
  options: WaitOptions = {},
): Promise<void> {
  checkArguments(listener, count);
  checkOptions('waitForAssignment()', options, WAIT_RULES);

  const goal = `listener "${listener.id}" to have ${plural(count, 'partition')}`;

  await pollUntilMet(goal, options, async (timeLeft) => {
    const { state, problems } = listener.health();
    const [problem] = problems;

    if (state === 'failed') {
      throw new KafkaError(problem!.code, `Listener "${listener.id}" has failed. ${problem!.message}`);
    }

    // Several members of a share group can be assigned the same partition, which counts once.
    const labels = [...new Set(listener.assignment().map(labelOf))].sort();
    const isLive = state === 'running' || state === 'paused';

    if (isLive && labels.length === count) {
      const signal = AbortSignal.timeout(timeLeft().timeoutMs);

      return listener.whenPositioned(signal).then(
        () => undefined,
        (error: unknown) =>
          `It has them, but not where to start. ${signal.aborted ? '' : messageOf(error)}`.trim(),
      );
    }

    const assigned = labels.length === 0 ? 'none.' : `${labels.length}:${formatList(labels, String)}`;
    const problemList = problem ? `\nIn its way:${formatList(problems, ({ message }) => message)}` : '';
    return `It is ${state}, and has ${assigned}${problemList}`;
  });
}

function checkArguments(listener: ListenerContainer, count: number): void {
  if (typeof listener?.health !== 'function' || typeof listener.assignment !== 'function') {
    throw new ConfigError(
      `waitForAssignment() takes a listener, as app.listen() returns it, but got ${typeOf(listener)}.`,
    );
  }

  if (!anInteger().accepts(count)) {
    throw new ConfigError(
      `waitForAssignment() takes the number of partitions to wait for, but got ${describeValue(count)}.`,
    );
  }
}

import { labelOf } from '../../client/common/topic-partition.js';
import { ConfigError, KafkaError, messageOf } from '../../support/errors.js';
import type { ListenerContainer } from '../../listener/container/container.js';
import { anInteger, checkOptions, describeValue, typeOf } from '../../support/options.js';
import { listOf, plural, WAIT_RULES, type WaitOptions, waitUntilClear } from './waiting.js';

/**
 * Resolves once a listener runs with exactly `count` partitions, those of its retry topics included, and knows
 * where it starts in each. It rejects at once if the listener fails.
 */
export async function waitForAssignment(
  listener: ListenerContainer,
  count: number,
  options: WaitOptions = {},
): Promise<void> {
  checkArguments(listener, count);
  checkOptions('waitForAssignment()', options, WAIT_RULES);

  const goal = `listener "${listener.id}" to have ${plural(count, 'partition')}`;

  await waitUntilClear(goal, options, async (timeLeft) => {
    const { state, problems } = listener.health();
    const [problem] = problems;

    if (state === 'failed') {
      throw new KafkaError(problem!.code, `Listener "${listener.id}" has failed. ${problem!.message}`);
    }

    // The members of a share group may have the same partition.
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

    const held = labels.length === 0 ? 'none.' : `${labels.length}:${listOf(labels, String)}`;
    const trouble = problem ? `\nIn its way:${listOf(problems, ({ message }) => message)}` : '';
    return `It is ${state}, and has ${held}${trouble}`;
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

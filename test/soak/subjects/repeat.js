import { setTimeout as sleep } from 'node:timers/promises';

/** Does some work again and again until the client closes, and counts it. Faults make some of it fail. */
export function repeat({ count, signal }, name, pauseMs, work) {
  count(name, 0);

  void (async () => {
    for (let round = 0; !signal.aborted; round++) {
      await work(round).then(
        () => count(name),
        ({ code, message }) => count(`failed ${name} (${code ?? message})`),
      );
      await sleep(pauseMs, undefined, { ref: false });
    }
  })();
}

export const recordsFor = (topic, length) =>
  Array.from({ length }, (_, index) => ({ topic, key: `key-${index}`, value: 'x'.repeat(200) }));

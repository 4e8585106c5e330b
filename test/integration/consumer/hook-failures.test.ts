import { expect, test } from 'vitest';
import { scene } from '../../support/consumers.js';
import { connect, recordingLogger } from '../../support/kafka.js';
import { fail } from '../../support/listeners.js';

test("a hook's failure that no loop gets to throw is logged on closing", async () => {
  const logger = recordingLogger();
  const { consumer } = await scene({ kafka: connect({ logger }) });
  const reader = consumer({ onPartitionsAssigned: () => fail(new Error('The store is down.')) });

  await reader.start();
  await reader.close();

  expect(logger.lines.filter(({ level }) => level === 'error')).toMatchObject([
    { message: expect.stringContaining('onPartitionsAssigned threw: The store is down.') },
  ]);
});

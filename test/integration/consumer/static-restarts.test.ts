/** A static member that restarts inherits an assignment, which may no longer be the right one. */
import { describe, expect, test } from 'vitest';
import { proxied, scene, untilShared, write } from '../../support/consumers.js';
import { createTopic } from '../../support/kafka.js';
import { until } from '../../support/wait.js';
import { ErrorCode } from '../../../src/protocol/error-codes.js';

async function twoTopics(groupProtocol: string) {
  const { kafka, topic: a, groupId, member } = await scene();
  const b = await createTopic(kafka);

  const start = (options, client?) => member({ groupProtocol, groupInstanceId: 'one', ...options }, client);
  const untilOwns = (reader, ...topics) =>
    until(() => String(reader.owned()) === String(topics.map((topic) => `${topic}-0`).sort()));

  return { kafka, groupId, a, b, member, start, untilOwns };
}

describe.each(['classic', 'consumer'])('under %s, a static member', (groupProtocol) => {
  test.each([
    ['other topics', 'a', 'b'],
    ['one more topic', 'a', 'ab'],
    ['one topic fewer', 'ab', 'b'],
  ])('that restarts with %s reads those', async (_, before, after) => {
    const stage = await twoTopics(groupProtocol);
    const { kafka, a, b, start, untilOwns } = stage;
    const [former, topics] = [before, after].map((letters) =>
      letters.split('').map((letter) => stage[letter]),
    );

    const first = start({ topics: former });
    await untilOwns(first, ...former);
    await first.stop();
    for (const topic of [a, b]) await write(kafka, topic, [topic]);

    const second = start({ topics });
    await untilOwns(second, ...topics);
    await until(() => second.values().length >= topics.length);
    expect(new Set(second.values())).toEqual(new Set(topics));
  });

  test('that follows another leader has the group rebalance for a new topic', async () => {
    const { a, b, member, start, untilOwns } = await twoTopics(groupProtocol);
    const leader = member({ groupProtocol });
    await untilOwns(leader, a);

    const first = start({ topics: [a] });
    await first.consumer.start();
    await first.stop();

    const second = start({ topics: [b] });
    await untilOwns(second, b);
    await untilOwns(leader, a);
    expect(second.consumer.health().healthy).toBe(true);
  });

  test('that restarts after partitions were added reads them', async () => {
    const { kafka, a, start } = await twoTopics(groupProtocol);
    const first = start({});
    await untilShared([first], [1]);
    await first.stop();

    await kafka.admin.createPartitions([{ name: a, partitions: 3 }]);
    const second = start({});
    await untilShared([second], [3]);
    expect(second.consumer.health().healthy).toBe(true);
  });
});

test("under consumer, a static member with topics does not inherit its predecessor's pattern", async () => {
  const { kafka, groupId, a, b, start, untilOwns } = await twoTopics('consumer');
  const first = start({ topicPattern: a });
  await untilOwns(first, a);
  await first.stop();

  const second = start({ topics: [b] });
  await untilOwns(second, b);

  await until(
    async () => (await kafka.admin.describeGroups([groupId]))[0].members[0].assignment.length === 1,
  );
  expect(second.owned()).toEqual([`${b}-0`]);
});

test('under classic, a static member reads one more topic even if its group cannot be described', async () => {
  const { a, b, start, untilOwns } = await twoTopics('classic');
  const first = start({});
  await untilOwns(first, a);
  await first.stop();

  const { proxy, client } = await proxied();
  const described = proxy.onNext('DescribeGroups', (exchange) => {
    exchange.onResponse = ({ groups }) => (groups[0].errorCode = ErrorCode.UNKNOWN_SERVER_ERROR);
  });

  const second = start({ topics: [a, b] }, client);
  await described;
  await untilOwns(second, a, b);
  expect(second.consumer.health().healthy).toBe(true);
});

test('under classic, a static member reads partitions that are added while it joins', async () => {
  const { kafka, a, start } = await twoTopics('classic');
  const first = start({});
  await untilShared([first], [1]);
  await first.stop();

  const { proxy, client } = await proxied();

  void proxy.onNext('JoinGroup', async () => {
    await kafka.admin.createPartitions([{ name: a, partitions: 3 }]);
  });

  const second = start({}, client);
  await untilShared([second], [3]);
  expect(second.consumer.health().healthy).toBe(true);
});

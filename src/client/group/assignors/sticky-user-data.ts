import { array, int32, Message, string } from '../../../protocol/schema/index.js';
import { byTopic } from '../../common/topic-partition.js';
import { UNKNOWN_GENERATION, type Claim } from './claims.js';

/** The user data of Java's StickyAssignor. It has no version field, so decoding tries both versions. */
const StickyUserData = new Message(
  { name: 'StickyAssignorUserData', versions: [0, 1] },
  {
    topics: array({ topic: string, partitions: array(int32) }),
    generation: int32.since(1).default(UNKNOWN_GENERATION),
  },
);

export function encodeClaim({ partitions, generation }: Claim): Buffer {
  const topics = byTopic(partitions, (topic, ofTopic) => ({
    topic,
    partitions: ofTopic.map(({ partition }) => partition),
  }));

  return StickyUserData.encode({ topics, generation }, 1);
}

/** Unreadable user data counts as no claim, so that one member cannot stop the group from rebalancing. */
export function decodeClaim(userData: Buffer | null): Claim {
  const claim = userData && (decodeAs(userData, 1) ?? decodeAs(userData, 0));
  return claim ?? { partitions: [], generation: UNKNOWN_GENERATION };
}

function decodeAs(userData: Buffer, version: number): Claim | undefined {
  try {
    const { topics, generation } = StickyUserData.decode(userData, version);

    return {
      partitions: topics.flatMap(({ topic, partitions }) =>
        partitions.map((partition) => ({ topic, partition })),
      ),
      generation,
    };
  } catch {
    return undefined;
  }
}

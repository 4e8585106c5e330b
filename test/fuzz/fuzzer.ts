/** Makes a case from a seed and an index alone, so that any can be made again, and judges how it ends. */
import { KafkaError } from '../../src/support/errors.js';
import { readCorpus } from './corpus.js';
import { mutate, Random } from './mutate.js';
import { samplesOf } from './samples.js';
import { TARGETS, type Seed } from './targets.js';

export interface Case {
  readonly target: string;
  readonly input: Buffer;
  /** Gives `'accepted'`, or the code of a proper refusal. What it throws is a finding. */
  readonly run: () => Promise<string>;
}

export async function loadFuzzer(seed: number): Promise<(index: number) => Case> {
  const samples = await samplesOf(readCorpus());
  const targets = Object.entries(TARGETS).map(([name, seedsOf]) => ({ name, seeds: seedsOf(samples) }));

  return (index) => {
    const random = new Random(seed, index);
    const { name, seeds } = targets[index % targets.length]!;
    const chosen = random.pick(seeds);
    const input = mutate(random, chosen.bytes, random.pick(seeds).bytes);

    return { target: name, input, run: () => judge(chosen, Buffer.from(input)) };
  };
}

async function judge(seed: Seed, input: Buffer): Promise<string> {
  try {
    await seed.read(input);
    return 'accepted';
  } catch (error) {
    if (error instanceof KafkaError && !hidesAccident(error)) return error.code;
    throw error;
  }
}

/** A slip of ours is no better for being wrapped in a typed error. */
function hidesAccident({ cause }: Error): boolean {
  if (cause instanceof TypeError || cause instanceof RangeError) return true;
  return cause instanceof Error && hidesAccident(cause);
}

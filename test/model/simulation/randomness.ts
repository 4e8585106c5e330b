import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { seededRandom } from '../../chaos/random.js';

/** Makes the process's jitter and its member ids follow from the seed. */
export function installRandomness(seed: number): void {
  const random = seededRandom('run', seed);
  const randomBytes = (size: number) => Buffer.from(Array.from({ length: size }, () => random.below(256)));
  const hex = (size: number) => randomBytes(size).toString('hex');

  Math.random = () => random.below(2 ** 30) / 2 ** 30;
  Object.assign(crypto, {
    randomBytes,
    randomInt: (min: number, max: number) => random.between(min, max - 1),
    randomUUID: () => [4, 2, 2, 2, 6].map(hex).join('-'),
  });
  syncBuiltinESMExports();
}

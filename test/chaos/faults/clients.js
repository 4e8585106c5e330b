import { READERS, VISITOR, WRITERS } from '../stage.js';
import { TIMEOUTS } from '../timeouts.js';

export const WRITER_FAULTS = {
  'kill-writer': interrupt(WRITERS, 'kill', 'start', 2000),
  'pause-writer': interrupt(WRITERS, 'pause', 'resume', TIMEOUTS.transactionMs + 3000),
  'restart-writer': interrupt(WRITERS, 'stop', 'start', 2000),
};

export const READER_FAULTS = {
  'kill-reader': interrupt(READERS, 'kill', 'start', TIMEOUTS.sessionMs + 2000),
  'pause-reader': interrupt(READERS, 'pause', 'resume', TIMEOUTS.transactionMs + 3000),
  'restart-reader': interrupt(READERS, 'stop', 'start', 4000),
  'visiting-reader': interrupt([VISITOR], 'start', 'stop', 8000),
};

function interrupt(names, begin, end, longestMs) {
  return (stage, random) => {
    const name = random.pick(names);
    const ms = random.between(100, longestMs);

    async function strike() {
      await stage.each([name], begin);
      await stage.sleep(ms);
      await stage.each([name], end);
    }

    return { target: `${name} for ${ms} ms`, strike };
  };
}

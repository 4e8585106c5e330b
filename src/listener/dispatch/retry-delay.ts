import { backOffTimestampOf } from '../records/failure-headers.js';
import type { Job } from '../scheduling/job.js';

/**
 * Keeps the records of a job from a retry topic from the handler until their back-off timestamps. Returns true if it
 * has rescheduled the job. Otherwise the job may run now, and a batch ends before its first record that is not due.
 */
export function delayUntilDue(job: Job): boolean {
  const now = Date.now();
  const waiting = job.entries.find(({ raw }) => backOffTimestampOf(raw) > now);
  if (!waiting) return false;

  if (job.heads.length > 1) {
    // Each partition continues alone, so that one that has to wait does not delay the others.
    for (const part of job.split()) part.rerun();
  } else if (waiting === job.entries[0]) {
    job.rerun(backOffTimestampOf(waiting.raw) - now);
  } else {
    waiting.startsBatch = true;
    return false;
  }

  return true;
}

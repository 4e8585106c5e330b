/** Something that can keep a listener from starting handler calls. */
export interface CallLimit {
  /**
   * Returns the earliest time at which the next call may start, on the clock of `performance.now()`. Infinity means
   * that it depends on an event, such as the end of another call. The limit then calls its `onChange` callback.
   */
  nextStartAt(now: number): number;
}

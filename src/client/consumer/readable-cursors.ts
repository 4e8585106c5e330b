import type { Cursor } from './cursor.js';

/** The cursors that may have a record or an error for a consumer's loop. They are served round robin. */
export class ReadableCursors {
  private readonly cursors = new Set<Cursor>();

  add(cursor: Cursor): void {
    this.cursors.add(cursor);
  }

  delete(cursor: Cursor): void {
    this.cursors.delete(cursor);
  }

  /**
   * Returns a cursor that has a record ready now, if any, and moves it to the back. With `raisesErrors`, a cursor whose
   * next item is an error raises it. Otherwise that cursor is left for a later call.
   */
  next(raisesErrors: boolean): Cursor | undefined {
    for (const cursor of this.cursors) {
      const isReady = cursor.isOpen && cursor.decodeAhead();
      if (!raisesErrors && cursor.isErrorNext) continue;

      this.cursors.delete(cursor);
      if (!isReady && !(cursor.isOpen && cursor.prepareNext())) continue;

      this.cursors.add(cursor);
      return cursor;
    }

    return undefined;
  }
}

export const MIB = 1024 * 1024;

export const toMib = (bytes) => Number((bytes / MIB).toFixed(1));

/** Gathers the bounds that were checked, and those that were broken. */
export class Report {
  #checked = 0;
  #broken = [];

  check(holds, complaint) {
    this.#checked++;
    if (holds) return;

    this.#broken.push(complaint);
    console.error(`BROKEN: ${complaint}`);
  }

  get brokenCount() {
    return this.#broken.length;
  }

  /** Tells whether all was well. */
  conclude() {
    if (this.#checked === 0) console.log('No client was measured. See --only.');
    else console.log(`${this.#checked - this.#broken.length} of ${this.#checked} checks held.`);

    for (const complaint of this.#broken) console.log(`- ${complaint}`);
    return this.#checked > 0 && this.#broken.length === 0;
  }
}

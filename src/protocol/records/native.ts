/**
 * Loads a package that holds native code. The name is a variable so that bundlers, which cannot bundle such
 * code, leave the import alone.
 */
export async function loadNative<Exports>(specifier: string): Promise<Exports> {
  const loaded = (await import(/* webpackIgnore: true */ /* @vite-ignore */ specifier)) as Exports & {
    default?: Exports;
  };

  // These packages are CommonJS, and Node cannot always detect their named exports.
  return loaded.default ?? loaded;
}

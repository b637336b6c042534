import type { RE2JS } from 're2js';

/** Compiles RE2 patterns, each once. One that is not RE2 gives undefined. */
export type Patterns = (pattern: string) => RE2JS | undefined;

const compilers = new WeakMap<object, Patterns>();

/** Compiled patterns live as long as `owner`, usually the schema that holds them. */
export async function patternsFor(owner: object): Promise<Patterns> {
  const known = compilers.get(owner);
  if (known) return known;

  const { RE2JS, RE2JSException } = await import('re2js');
  const compiled = new Map<string, RE2JS | undefined>();
  const patterns: Patterns = (pattern) => {
    if (compiled.has(pattern)) return compiled.get(pattern);
    try {
      compiled.set(pattern, RE2JS.compile(pattern));
    } catch (error) {
      if (!(error instanceof RE2JSException)) throw error;
      compiled.set(pattern, undefined);
    }
    return compiled.get(pattern);
  };
  compilers.set(owner, patterns);
  return patterns;
}

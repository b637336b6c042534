/** V8 copies shorter substrings; longer ones point into their source and keep all of it alive. */
const SHORTEST_SLICE = 13;

/** Makes copies that do not hold on to the file, shared by equal strings: schemas repeat their descriptions a lot. */
export function detacher(): (text: string) => string {
  const copies = new Map<string, string>();
  return (text) => {
    if (text.length < SHORTEST_SLICE) return text;
    let copy = copies.get(text);
    if (copy === undefined) {
      copy = Buffer.from(text).toString();
      copies.set(copy, copy);
    }
    return copy;
  };
}

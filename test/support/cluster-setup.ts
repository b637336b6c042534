import { controlPlaneBinary } from '../../src/sandbox/binary.ts';
import { inform } from '../../src/util/terminal.ts';

/** The one-time build takes longer than any hook may. */
export async function setup() {
  await controlPlaneBinary(inform);
}

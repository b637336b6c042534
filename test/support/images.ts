import { pushImage } from '../../src/oci/push.ts';

/** Resolves to the reference by digest. */
export const pushFiles = async (ref: string, files: Record<string, string>, labels?: Record<string, string>) =>
  (await pushImage(ref, { files, labels })).pinnedRef;

import { Failure } from '../util/errors.ts';
import { parseReference } from './reference.ts';
import type { Image } from './puller.ts';

export const CATALOG_LABEL = 'operators.operatorframework.io.index.configs.v1';

/** The directory that holds an image's catalog. Its lack is final only for a digest, since a tag can be pushed again. */
export async function catalogDirOf(image: Image, ref: string): Promise<string> {
  const dir = (await image.labels())[CATALOG_LABEL];
  if (dir) return dir;
  throw new Failure(
    `image ${ref} is missing the required label "${CATALOG_LABEL}", which names the directory of its catalog`,
    { code: parseReference(ref).digest ? 'InvalidReference' : 'PullFailed' },
  );
}

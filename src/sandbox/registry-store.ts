import { createHash, randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { algorithmOf, digestOf } from '../oci/digest.ts';

/** Blobs and manifests are `blobs/DIGEST`, shared by all repositories. A tag is a file that holds a digest. */
export class RegistryStore {
  readonly #dir: string;

  constructor(dir: string) {
    this.#dir = dir;
    fs.rmSync(join(dir, 'uploads'), { recursive: true, force: true });
    for (const name of ['blobs', 'tags', 'uploads']) fs.mkdirSync(join(dir, name), { recursive: true });
  }

  blobPath(digest: string): string {
    return join(this.#dir, 'blobs', digest);
  }

  sizeOf(digest: string): number | undefined {
    return fs.statSync(this.blobPath(digest), { throwIfNoEntry: false })?.size;
  }

  startUpload(): string {
    const id = randomUUID();
    fs.writeFileSync(this.#uploadPath(id), '');
    return id;
  }

  uploadedSize(id: string): number | undefined {
    return fs.statSync(this.#uploadPath(id), { throwIfNoEntry: false })?.size;
  }

  async append(id: string, body: AsyncIterable<Buffer>): Promise<void> {
    for await (const chunk of body) fs.appendFileSync(this.#uploadPath(id), chunk);
  }

  /** False, with the upload dropped, if the content is not what the digest says. */
  async finishUpload(id: string, digest: string): Promise<boolean> {
    const hash = createHash(algorithmOf(digest));
    for await (const chunk of fs.createReadStream(this.#uploadPath(id))) hash.update(chunk as Buffer);
    const matches = digest.endsWith(`:${hash.digest('hex')}`);
    if (matches) fs.renameSync(this.#uploadPath(id), this.blobPath(digest));
    else this.dropUpload(id);
    return matches;
  }

  dropUpload(id: string): void {
    fs.rmSync(this.#uploadPath(id), { force: true });
  }

  putBlob(digest: string, bytes: Buffer): void {
    fs.writeFileSync(this.blobPath(digest), bytes);
  }

  setTag(repository: string, tag: string, digest: string): void {
    fs.mkdirSync(this.#tagDir(repository), { recursive: true });
    fs.writeFileSync(join(this.#tagDir(repository), tag), digest);
  }

  digestAt(repository: string, tag: string): string | undefined {
    const path = join(this.#tagDir(repository), tag);
    return fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : undefined;
  }

  tags(repository: string): string[] {
    return fs.existsSync(this.#tagDir(repository)) ? fs.readdirSync(this.#tagDir(repository)).sort() : [];
  }

  #tagDir(repository: string): string {
    return join(this.#dir, 'tags', digestOf(repository));
  }

  #uploadPath(id: string): string {
    return join(this.#dir, 'uploads', id);
  }
}

import { homedir } from 'node:os';

/** A container's user may have neither HOME nor an entry in /etc/passwd. Container engines then take the root. */
export function homeDir(): string {
  try {
    return homedir();
  } catch {
    return '/';
  }
}

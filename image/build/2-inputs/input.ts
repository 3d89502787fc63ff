/** Something from outside the project. */
export interface Input {
  kind: 'npm' | 'debian' | 'freebsd';
  /** A package's name, or a FreeBSD set's, such as "base.txz". */
  name: string;
  /** FreeBSD sets that are not the official ones have "-custom" after the release. */
  version: string;
  /** Of the .deb or the set; for an npm package, of its files that were used. */
  sha256: string;
  /** For a Debian package, its release, where that is not the one that the lock file has for other boards. */
  release?: number;
  /** For an application's npm package, the boards that use this version. */
  boards?: string[];
  /** For a Debian package, the other inputs that it needs. */
  depends?: string[];
}

export interface UsedInput extends Input {
  /** False for a tool that only runs on the build host. */
  shipped: boolean;
  /** SPDX identifiers or expressions where they are known, else the names that the package gives. */
  licences: string[];
}

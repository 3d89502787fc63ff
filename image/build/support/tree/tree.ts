import { posix } from 'node:path';
import type { ListedFile } from '../../../../overlay/formats/slot.ts';
import { BadInput } from '../../../core/errors.ts';
import { type Content, hashOf, sizeOf } from './content.ts';

export interface FileNode {
  type: 'file';
  mode: number;
  content: Content;
  /** The name of the outside input that the file comes from. */
  origin?: string;
}

export interface LinkNode {
  type: 'link';
  mode: number;
  target: string;
}

export interface FolderNode {
  type: 'folder';
  mode: number;
  children: Map<string, TreeNode>;
}

export type TreeNode = FileNode | LinkNode | FolderNode;

const MAX_LINKS = 32;

const newFolder = (): FolderNode => ({ type: 'folder', mode: 0o755, children: new Map() });

/** A folder's children in the order of their names' bytes. */
export function childrenOf(folder: FolderNode): [string, TreeNode][] {
  return [...folder.children].sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
}

/** A file tree as a value. Root owns everything in it. A later file replaces an earlier one. */
export class Tree {
  readonly root: FolderNode = newFolder();

  folder(path: string): FolderNode {
    let folder = this.root;
    for (const name of path.split('/').filter(Boolean)) {
      const child = folder.children.get(name) ?? newFolder();
      if (child.type !== 'folder')
        throw new BadInput(`${path} cannot be a folder: "${name}" is a ${child.type} in the image.`);
      folder.children.set(name, child);
      folder = child;
    }
    return folder;
  }

  put(path: string, node: FileNode | LinkNode): void {
    const { children } = this.folder(posix.dirname(path));
    const name = posix.basename(path);
    if (children.get(name)?.type === 'folder')
      throw new BadInput(`${path} cannot be a ${node.type}: it is a folder in the image.`);
    children.set(name, node);
  }

  file(path: string, content: Content | string, mode: number = 0o644, origin?: string): void {
    this.put(path, {
      type: 'file',
      mode,
      content: typeof content === 'string' ? Buffer.from(content) : content,
      origin,
    });
  }

  link(path: string, target: string): void {
    this.put(path, { type: 'link', mode: 0o777, target });
  }

  find(path: string): TreeNode | undefined {
    let node: TreeNode | undefined = this.root;
    for (const name of path.split('/').filter(Boolean))
      node = node?.type === 'folder' ? node.children.get(name) : undefined;
    return node;
  }

  /** Where `path` leads, through links as a kernel follows them. Nothing need be there. */
  realPath(path: string): string {
    const rest = path.split('/');
    let reached = '/';
    for (let links = 0, name = rest.shift(); name !== undefined; name = rest.shift()) {
      const node = this.find(posix.join(reached, name));
      if (node?.type !== 'link' || ++links > MAX_LINKS) reached = posix.join(reached, name);
      else {
        rest.unshift(...node.target.split('/'));
        if (node.target.startsWith('/')) reached = '/';
      }
    }
    return reached;
  }

  /** Every node with its path, parents first, beginning with "/". */
  *walk(path: string = '/', node: TreeNode = this.root): Iterable<[string, TreeNode]> {
    yield [path, node];
    if (node.type !== 'folder') return;
    for (const [name, child] of childrenOf(node)) yield* this.walk(posix.join(path, name), child);
  }

  /** Lays `other` over this tree. */
  add(other: Tree): void {
    for (const [path, node] of other.walk()) {
      if (node.type === 'folder') this.folder(path);
      else this.put(path, node);
    }
  }

  list(): ListedFile[] {
    return [...this.walk()].flatMap(([path, node]) => {
      if (node.type === 'folder') return [];
      const content = node.type === 'file' ? node.content : Buffer.from(node.target);
      const origin = node.type === 'file' ? node.origin : undefined;
      return [{ path, size: sizeOf(content), mode: node.mode, sha256: hashOf(content), origin }];
    });
  }

  /** All that the tree holds, for a cache key. */
  fingerprint(): unknown {
    return [[...this.walk()].map(([path, node]) => path + node.type), this.list()];
  }
}

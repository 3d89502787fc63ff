/** The two archives that Linux boots from: tar, which GRUB reads as a file system, and cpio. */
import { Header } from 'tar/header';
import { alignUp, padded, SECTOR } from '../../../../overlay/formats/block-io.ts';
import { type Content, readContent, sizeOf } from '../tree/content.ts';
import type { Tree } from '../tree/tree.ts';
import type { Image, Piece } from './pieces.ts';

/** The pieces are each member's header, then its content. */
export function layOutTar(members: Record<string, Content>, time: number): Image {
  const pieces: Piece[] = [];
  let offset = 0;
  for (const [path, content] of Object.entries(members)) {
    const header = Buffer.alloc(SECTOR);
    const fields = { path, mode: 0o644, uid: 0, gid: 0, size: sizeOf(content), mtime: new Date(time * 1000) };
    new Header({ ...fields, type: 'File' }).encode(header);
    pieces.push({ offset, content: header }, { offset: offset + SECTOR, content });
    offset += SECTOR + alignUp(sizeOf(content), SECTOR);
  }
  return { size: offset + 2 * SECTOR, pieces };
}

const FILE_TYPES = { folder: 0o040000, file: 0o100000, link: 0o120000 };

/** One member in the "newc" format: Linux's Documentation/driver-api/early-userspace/buffer-format.rst. */
function cpioMember(inode: number, name: string, mode: number, data: Buffer): Buffer[] {
  // inode, mode, owner, group, links, time, size, four device numbers, name length, checksum
  const fields = [inode, mode, 0, 0, 1, 0, data.length, 0, 0, 0, 0, Buffer.byteLength(name) + 1, 0];
  const header = `070701${fields.map((field) => field.toString(16).padStart(8, '0')).join('')}${name}\0`;
  return [padded(Buffer.from(header), 4), padded(data, 4)];
}

export function cpioArchive(tree: Tree): Buffer {
  const nothing = Buffer.alloc(0);
  const members = [...tree.walk()].slice(1).flatMap(([path, node], index) => {
    const data =
      node.type === 'file'
        ? readContent(node.content)
        : node.type === 'link'
          ? Buffer.from(node.target)
          : nothing;
    return cpioMember(index + 1, path.slice(1), FILE_TYPES[node.type] | node.mode, data);
  });
  return Buffer.concat([...members, ...cpioMember(0, 'TRAILER!!!', 0, nothing)]);
}

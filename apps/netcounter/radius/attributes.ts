import { isUtf8 } from 'node:buffer';

/** IANA's registry of RADIUS attribute types. */
export const ATTRIBUTE = {
  userName: 1,
  nasAddress: 4,
  nasPort: 5,
  framedAddress: 8,
  framedNetmask: 9,
  framedRoute: 22,
  callingStationId: 31,
  nasIdentifier: 32,
  proxyState: 33,
  statusType: 40,
  delayTime: 41,
  sessionId: 44,
  sessionTime: 46,
  eventTimestamp: 55,
  messageAuthenticator: 80,
  nasPortId: 87,
  nasIpv6Address: 95,
  framedInterfaceId: 96,
  framedIpv6Prefix: 97,
  framedIpv6Route: 99,
  delegatedIpv6Prefix: 123,
  framedIpv6Address: 168,
} as const;

/** The attributes of one packet. The values are views of its bytes. */
export class Attributes {
  private readonly values = new Map<number, Buffer[]>();

  /** Undefined unless `bytes` is a whole number of attributes. */
  static parse(bytes: Buffer): Attributes | undefined {
    const attributes = new Attributes();
    for (let at = 0; at < bytes.length; at += bytes[at + 1]) {
      const end = at + bytes[at + 1];
      if (!(end >= at + 2 && end <= bytes.length)) return undefined;
      const values = attributes.all(bytes[at]);
      values.push(bytes.subarray(at + 2, end));
      attributes.values.set(bytes[at], values);
    }
    return attributes;
  }

  all(type: number): Buffer[] {
    return this.values.get(type) ?? [];
  }

  first(type: number): Buffer | undefined {
    return this.values.get(type)?.[0];
  }

  integer(type: number): number | undefined {
    const value = this.first(type);
    return value?.length === 4 ? value.readUInt32BE() : undefined;
  }

  /** Bytes that are no printable UTF-8 become \xNN, so that different names stay different. */
  text(type: number): string {
    const value = this.first(type);
    if (!value) return '';
    const spell = (mark: string): string => `\\x${mark.charCodeAt(0).toString(16).padStart(2, '0')}`;
    if (isUtf8(value)) return value.toString().replace(/\p{Cc}/gu, spell);
    return value.toString('latin1').replace(/[^ -~]/g, spell);
  }
}

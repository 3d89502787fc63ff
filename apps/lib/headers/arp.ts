/** Where each field starts, for IPv4 over Ethernet (RFC 826). */
export const ArpField = { operation: 6, senderMac: 8, sender: 14, targetMac: 18, target: 24, end: 28 };

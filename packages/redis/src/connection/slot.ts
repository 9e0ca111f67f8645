/**
 * The Cluster slot of a key. It is the CRC-16/XMODEM of the key's hash tag, or of the whole key if
 * it has no tag.
 */
export function slotOf(key: string): number {
  const start = key.indexOf('{') + 1;
  const end = key.indexOf('}', start);
  let crc = 0;
  for (const byte of Buffer.from(start > 0 && end > start ? key.slice(start, end) : key)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % 16384;
}

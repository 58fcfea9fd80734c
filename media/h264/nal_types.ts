/** The types of NAL unit that v4cap looks at (table 7-1 of the standard). */
export const NAL = {
  SLICE: 1,
  PARTITION_A: 2,
  IDR_SLICE: 5,
  SEI: 6,
  SPS: 7,
  PPS: 8,
  DELIMITER: 9,
} as const;

/** The type in a NAL unit's first byte. */
export function nalType(header: number): number {
  return header & 0x1f;
}

/** Whether units of this type start with a slice header. */
export function isSlice(type: number): boolean {
  return type === NAL.SLICE || type === NAL.PARTITION_A || type === NAL.IDR_SLICE;
}

/** Whether units of this type are an SPS or a PPS. */
export function isParameterSet(type: number): boolean {
  return type === NAL.SPS || type === NAL.PPS;
}

/** Whether units of this type belong to the picture after them (section 7.4.1.2.3). */
export function precedesPicture(type: number): boolean {
  return (type >= NAL.SEI && type <= NAL.DELIMITER) || (type >= 14 && type <= 18);
}

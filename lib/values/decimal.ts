const NUMBER = /^([+-]?)(\d*)\.?(\d*)(?:e([+-]?\d{1,3}))?$/i;

/**
 * A number as plain decimal text with at least `scale` places. With `round`, exactly that many, halves away from
 * zero as the databases do it. Text that is no number comes back as it is.
 */
export function decimalText(value: unknown, scale: number | undefined, round: boolean): string {
  const text = String(value).trim();
  const [, sign, whole = '', fraction = '', exponent = '0'] = NUMBER.exec(text) ?? [];
  if (whole + fraction === '') return text;

  let digits = BigInt(whole + fraction);
  let places = fraction.length - Number(exponent);
  const wanted = round && scale !== undefined ? scale : Math.max(places, scale ?? 0);
  if (places > wanted) {
    const unit = 10n ** BigInt(places - wanted);
    digits = (digits + unit / 2n) / unit;
  } else {
    digits *= 10n ** BigInt(wanted - places);
  }
  places = wanted;
  const padded = digits.toString().padStart(places + 1, '0');
  const point = padded.length - places;
  return `${sign === '-' && digits !== 0n ? '-' : ''}${padded.slice(0, point)}${places ? '.' : ''}${padded.slice(point)}`;
}

/** Decimal text without the trailing zeros that carry no value. */
export function trimZeros(text: string): string {
  return /^-?\d+\.\d+$/.test(text) ? text.replace(/\.?0+$/, '') : text;
}

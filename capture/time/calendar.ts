// The first `Date` makes V8 load its time zones, which takes 1.7 MB for a clock that needs none.

const DAYS_IN_400_YEARS = 146_097;
/** From 1 March of the year 0 to 1970. A year that starts in March has its leap day last. */
const EPOCH_DAYS = 719_468;

const whole = Math.floor;
const digits = (value: number, count = 2): string => String(value).padStart(count, "0");

/** A second since 1970 as `YYYY-MM-DDTHH:MM:SS`, in UTC. */
export function secondText(second: number): string {
  const days = whole(second / 86_400);
  const time = second - days * 86_400;
  const quarterDays = 4 * (days + EPOCH_DAYS) + 3;
  const century = whole(quarterDays / DAYS_IN_400_YEARS);
  const inCentury = quarterDays % DAYS_IN_400_YEARS | 3;
  const dayOfYear = inCentury % 1461 >> 2;
  // From March on, every five months have 153 days.
  const sinceMarch = whole((5 * dayOfYear + 2) / 153);
  const day = dayOfYear - whole((153 * sinceMarch + 2) / 5) + 1;
  const year = 100 * century + whole(inCentury / 1461) + (sinceMarch >= 10 ? 1 : 0);
  return `${digits(year, 4)}-${digits((sinceMarch + 2) % 12 + 1)}-${digits(day)}T` +
    `${digits(whole(time / 3600))}:${digits(whole(time / 60) % 60)}:${digits(time % 60)}`;
}

/** The six digits of a second's microseconds. */
export function microsText(micros: number): string {
  // In halves: V8 caches the text of each new number among objects that it seldom collects.
  return digits(whole(micros / 1000), 3) + digits(micros % 1000, 3);
}

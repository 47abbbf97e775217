// Checks of the command line. A bad flag ends the run before any work, with exit code 2.

export function refuse(message) {
  console.error(message);
  process.exit(2);
}

export function wholeNumber(flags, name, least = 1) {
  const value = Number(flags[name]);
  if (!Number.isInteger(value) || value < least) refuse(`--${name} takes a whole number from ${least}`);
  return value;
}

export function positiveNumber(flags, name) {
  const value = Number(flags[name]);
  if (!Number.isFinite(value) || value <= 0) refuse(`--${name} takes a number above 0`);
  return value;
}

/** The entries of `parts` that `--only` leaves. */
export function chosenParts({ only }, parts) {
  const chosen = Object.entries(parts).filter(([name]) => (only ?? name) === name);
  if (chosen.length === 0) refuse(`--only takes one of ${Object.keys(parts).join(', ')}`);
  return chosen;
}

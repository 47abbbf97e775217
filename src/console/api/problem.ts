/** Both count from 1; the column is in characters. */
export interface Place {
  readonly line: number;
  readonly column: number;
}

export interface ProblemDetails {
  /** Only the server's errors have one. */
  readonly code?: string;
  readonly hint?: string;
  readonly place?: Place;
  /** The server's whole reply, as JSON. */
  readonly reply?: string;
  /** Whether that says more than the rest does. */
  readonly saysMore?: boolean;
}

/** Anything that went wrong, in words for the person at the page. */
export class Problem extends Error {
  constructor(
    message: string,
    readonly details: ProblemDetails = {},
  ) {
    super(message);
  }
}

export function toProblem(error: unknown): Problem {
  return error instanceof Problem ? error : new Problem(String(error));
}

export function hasCode(error: unknown, code: string): boolean {
  return error instanceof Problem && error.details.code === code;
}

import { messageOf } from "../../src/base/errors.ts";

/** Runs a parser, and puts the lead, such as "Cannot forward X", in front of its complaint. */
export function withErrorLead<Result>(lead: string, parse: () => Result): Result {
  try {
    return parse();
  } catch (error) {
    throw new SyntaxError(`${lead}: ${messageOf(error)}`);
  }
}

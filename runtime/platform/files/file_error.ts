import { messageOf } from "../../../src/base/errors.ts";

const EXPLANATIONS: Record<string, string> = {
  ENOENT: "there is no such file or folder. Check the path",
  EACCES: "permission denied. Check its owner and mode, or choose another place",
  EPERM: "permission denied. Check its owner and mode, or choose another place",
  EROFS: "the file system is read-only. Choose another place",
  ENOSPC: "the disk is full. Free some space",
  EDQUOT: "the disk quota is used up. Free some space",
  EISDIR: "it is a folder. Name a file",
  ENOTDIR: "a part of that path is a file, not a folder. Choose another place",
  EEXIST: "a file is in the way. Choose another place",
};

const OBSTACLES: Record<string, string> = {
  EACCES: "this user may not write there",
  EPERM: "this user may not write there",
  EROFS: "the file system is read-only",
  ENOSPC: "the disk is full",
  EDQUOT: "the disk quota is used up",
};

/** Says why, if the error means that nothing can be stored in that place, though it may well be read. */
export function obstacleOf(error: unknown): string | undefined {
  return OBSTACLES[codeOf(error) ?? ""];
}

/** The `code` of a failed system call, such as "ENOENT". */
export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}

/** One line with cause and remedy, such as `Cannot write PATH: the disk is full. Free some space`. Keeps the `code`. */
export function fileError(attempt: string, cause: unknown): Error & { code?: string } {
  const code = codeOf(cause);
  const explanation = EXPLANATIONS[code ?? ""] ?? messageOf(cause);

  return Object.assign(new Error(`Cannot ${attempt}: ${explanation}`, { cause }), { code });
}

/** A minifier keeps every method of a class, since any could be called by name. One with a shortened name cannot be. */

/** This is a node of an ESTree, with the members that matter here. */
interface SyntaxNode {
  readonly type?: string;
  readonly key?: { name?: string };
  readonly property?: { name?: string };
  body?: unknown;
}

function* nodesOf(value: unknown): Generator<SyntaxNode> {
  if (typeof value !== "object" || value === null) return;

  yield value;
  for (const child of Object.values(value)) yield* nodesOf(child);
}

/** Removes from the tree each method that has one of these names, if nothing but a method has that name. */
export function dropUnusedMethods(tree: unknown, shortNames: Set<unknown>): void {
  const nodes = [...nodesOf(tree)];
  const isMethod = ({ type }: SyntaxNode): boolean => type === "MethodDefinition";
  const used = new Set(nodes.filter((node) => !isMethod(node)).map(({ key, property }) => (key ?? property)?.name));
  const isUnused = (node: SyntaxNode): boolean =>
    isMethod(node) && shortNames.has(node.key?.name) && !used.has(node.key?.name);

  const classes = nodes.filter(({ type }) => type === "ClassBody");
  if (!nodes.some(isUnused)) return;

  for (const each of classes) each.body = (each.body as SyntaxNode[]).filter((member) => !isUnused(member));

  // Those may have been the only callers of others.
  dropUnusedMethods(tree, shortNames);
}

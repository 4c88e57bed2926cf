export function WorkspacesPage(_: { id: string }) {
  return null;
}

/** Posts to a node's admin API, which costs far less than a process of the CLI. */
export async function post({ url, token }, route, body = {}) {
  const response = await fetch(`${url}/api/v1/${route}`, {
    method: 'POST',
    headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });
  return { ok: response.ok, ...(await response.json()) };
}

const REFRESH_MS = 2000;
const COLUMNS = {
  peers: { Name: 'name', State: 'state', URL: 'url', Label: 'label', 'RTT (ms)': 'rttMs', 'Last error': 'lastError' },
  routes: { Name: 'name', Destination: 'destination', Hops: 'hops', Cost: 'cost', Labels: 'labels' },
};

const byId = (id) => document.getElementById(id);

async function call(path, options) {
  const body = await (await fetch(path, options)).json();
  if (body.error) throw new Error(path === 'sign-in' ? body.error.message : 'Run "meshnode dashboard" to sign in.');
  return body;
}

const get = (route) => call(`api/v1/${route}`, { headers: { authorization: `Bearer ${sessionStorage.token}` } });

/** Names come from strangers, so they only ever go in as text. */
function row(tag, values) {
  const line = document.createElement('tr');
  for (const value of values) line.appendChild(document.createElement(tag)).textContent = value ?? '';
  return line;
}

async function refresh() {
  const status = await get('status');
  byId('name').textContent = status.name;
  byId('identity').textContent = `${status.address}, listening on ${status.listen.join(', ') || 'nothing'}`;
  for (const [route, columns] of Object.entries(COLUMNS)) {
    const rows = (await get(route)).map((item) =>
      row(
        'td',
        Object.values(columns).map((key) => item[key]),
      ),
    );
    byId(route).replaceChildren(row('th', Object.keys(columns)), ...rows);
  }
  document.querySelector('main').hidden = false;
  byId('notice').textContent = status.warnings.map(({ message }) => message).join(' ');
}

function report(error) {
  byId('notice').textContent = error instanceof TypeError ? 'The node does not answer.' : error.message;
}

async function start() {
  const code = new URLSearchParams(location.hash.slice(1)).get('code');
  history.replaceState(null, '', location.pathname);
  if (code) {
    const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify({ code }) };
    sessionStorage.token = (await call('sign-in', request)).token;
  }
  setInterval(() => refresh().catch(report), REFRESH_MS);
  await refresh();
}

start().catch(report);

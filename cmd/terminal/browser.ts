import { spawn } from 'node:child_process';

/** Asks the desktop to open a link. Where there is none, the printed link has to do. */
export function openInBrowser(url: string): void {
  const openers: Partial<Record<NodeJS.Platform, string[]>> = {
    darwin: ['open'],
    win32: ['rundll32', 'url.dll,FileProtocolHandler'],
  };
  const hasDesktop = process.env.DISPLAY || process.env.WAYLAND_DISPLAY;
  const [program, ...args] = process.env.BROWSER
    ? [process.env.BROWSER]
    : (openers[process.platform] ?? (hasDesktop ? ['xdg-open'] : []));
  if (program)
    spawn(program, [...args, url], { detached: true, stdio: 'ignore' })
      .on('error', () => {})
      .unref();
}

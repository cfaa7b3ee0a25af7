// The worker in which the volunteer lives, from Start to Stop. A hidden tab's own timers are slowed
// to one a minute, and a worker's are not.

import { fetchKernel } from "./connection.js";
import { Kernel } from "./kernel.js";
import { Store, takeTurn } from "./store.js";
import { Copied, randomText, Volunteer } from "./volunteer.js";

/**
 * @import { Link, News, Wishes } from "./volunteer.js"
 * @typedef {{link?: Link, wishes?: Wishes, leave?: boolean}} Order The first has a link and wishes.
 */

/** @type {Volunteer | undefined} */
let volunteer;
/** @type {Wishes} */
let wishes;

/** @param {News} news */
const tell = (news) => self.postMessage(news);

/** @param {Link} link */
async function work(link) {
  const module = await fetchKernel();
  const notice = setTimeout(() => tell({ isInLine: true }), 700);
  await takeTurn(link.serverKey);
  clearTimeout(notice);
  tell({ isInLine: false });
  const store = await Store.open(link.serverKey);
  const kernel = await Kernel.of(module);
  for (let saved = await store.get("secrets"); ; saved = undefined) {
    const secrets = saved ?? { secret: randomText(), token: randomText() };
    await store.set("secrets", secrets);
    volunteer = new Volunteer({ module, kernel, store, secrets }, link, wishes, tell);
    try {
      return await volunteer.run();
    } catch (error) {
      if (!(error instanceof Copied)) throw error;
      volunteer.leave();
    }
  }
}

self.onmessage = (/** @type {MessageEvent<Order>} */ { data }) => {
  if (data.wishes) {
    wishes = data.wishes;
    volunteer?.change(wishes);
  }
  if (data.link) {
    work(data.link).then(
      () => tell({ ended: "" }),
      (error) => tell({ ended: String(error?.message ?? error) }),
    );
  }
  if (data.leave && volunteer) volunteer.leave();
  else if (data.leave) tell({ ended: "" });
};

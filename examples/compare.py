"""Compare controllers on the same episodes, and look into the results with pandas."""

import gym_gensync

result = gym_gensync.evaluate(["paper", "autosync", "robust"], "GenSync-v0", episodes=500)

print("Share of safe closures, by kind of spoof")
table = result.episodes.pivot_table("is_success", index="controller", columns="spoof_kind")
print(table.round(2), end="\n\n")

for pair in result.summary["paired_differences"]:
    safe = pair["safe"]
    print(
        f"{pair['controller']} less {pair['less']}: {safe['difference']:+.1%} safe "
        f"(95% interval {safe['low']:+.1%} to {safe['high']:+.1%})"
    )

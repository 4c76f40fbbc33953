"""Running d as a feature in a river pipeline, on a data set that river ships.

The task is to tell whether tomorrow's move of the first stock is larger than 1%.
"""

from itertools import pairwise

from river import datasets, linear_model, metrics, preprocessing

from streamlrd import LocalWavelet, MemoryFeatures

model = (
    MemoryFeatures("size", estimator=LocalWavelet(memory=256))
    | preprocessing.StandardScaler()
    | linear_model.LogisticRegression()
)
sizes = [abs(returns["AAPL"]) for returns, _ in datasets.SP500Stocks()]
accuracy = metrics.Accuracy()
for today, tomorrow in pairwise(sizes):
    accuracy.update(tomorrow > 1, model.predict_one({"size": today}))
    model.learn_one({"size": today}, tomorrow > 1)

print(f"accuracy {accuracy.get():.1%} over {len(sizes)} days")
print("features:", model["MemoryFeatures"].transform_one({"size": sizes[-1]}))
